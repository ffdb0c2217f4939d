"""SBML as a plain description. The only place that knows libSBML."""
