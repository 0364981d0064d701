"""The tube along a plan: plant, observer and feedback as one loop that is linear about the path."""
