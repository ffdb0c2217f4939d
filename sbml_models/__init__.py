"""The bundled example models. Each `.xml` is written from the `.ant` beside it by `python -m sbml_models.convert`."""
