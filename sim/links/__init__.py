"""The emulated network: from a published message to its delivery or its loss."""
