"""Binary containers of named arrays: npy, npz and NetCDF."""
