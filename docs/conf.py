from importlib.metadata import version as installed_version

project = "specutils_ip"
copyright = "the specutils_ip developers"
release = installed_version(project)

extensions = ["matplotlib.sphinxext.plot_directive", "numpydoc", "sphinx_automodapi.automodapi"]
default_role = "py:obj"
exclude_patterns = ["_build", "*_results.rst"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["code.css"]

numpydoc_show_class_members = False
automodapi_inheritance_diagram = False
plot_formats = [("png", 110)]
plot_html_show_formats = False
plot_html_show_source_link = False
