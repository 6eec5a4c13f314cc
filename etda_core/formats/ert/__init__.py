"""The files of ERT, the Ensemble based Reservoir Tool, read as ERT reads them."""
