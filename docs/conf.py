from functools import partial
from importlib.metadata import version as installed_version

from docutils import nodes
from sphinx.util.docutils import SphinxDirective

from specutils_ip.cli.command import build_parser

project = "specutils_ip"
copyright = "the specutils_ip developers"
release = installed_version(project)

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "pytest_doctestplus.sphinx.doctestplus",
    "sphinx_automodapi.automodapi",
]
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


class CommandHelp(SphinxDirective):
    """A section for each subcommand, with the text of its ``--help``."""

    def run(self):
        sections = []
        for name, parser in build_parser()._subparsers._group_actions[0].choices.items():
            parser.formatter_class = partial(parser.formatter_class, width=88)
            parser.color = False
            text = nodes.literal_block(text=parser.format_help(), language="text")
            sections.append(nodes.section("", nodes.title(text=name), text, ids=[name]))
        return sections


def setup(app):
    app.add_directive("command-help", CommandHelp)
