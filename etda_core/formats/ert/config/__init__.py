"""ERT's configuration language, as version 23 reads it: its statements, its <substitutions>, and
the Jinja templates of TEMPLATE_RENDER.
"""
