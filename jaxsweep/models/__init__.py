"""Text or a function in, a checked `Model` out. Importing this room does not import JAX."""

from jaxsweep.models.load import ModelSource, catalogue_names, load_model
from jaxsweep.models.model import Flow, Map, Model

__all__ = ["Flow", "Map", "Model", "ModelSource", "catalogue_names", "load_model"]
