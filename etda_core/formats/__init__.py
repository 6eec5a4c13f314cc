"""Users' files, in and out. `reading` tells a file's format from its content and hands it to a
family's folder; `inputs` turns a request's arrays, inline or in files, into NumPy arrays. Nothing
here knows what the numbers mean.
"""
