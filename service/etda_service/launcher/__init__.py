"""Starting the API, workers and an embedded Valkey as one service, and keeping them up."""
