"""SBML and Antimony to a Network, and back."""
