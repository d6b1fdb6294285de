from ._methods import methods_text
from ._report import make_report

__all__ = ["make_report", "methods_text"]
