"""Pure array functions. Members are rows."""
