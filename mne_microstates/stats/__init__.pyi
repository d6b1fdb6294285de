from ._parameters import ParameterTest, parameter_test

__all__ = ["ParameterTest", "parameter_test"]
