"""A network and a request, lowered to the plan that both back ends run."""
