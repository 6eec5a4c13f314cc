"""Methods: state machines that offer an ensemble and are told its predictions."""
