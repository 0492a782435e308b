"""A network and a request, lowered once to a plan and run in batches on either back end."""
