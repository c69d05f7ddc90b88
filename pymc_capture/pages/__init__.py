"""The HTML page of a result: a conclusion for a manager, and then the detail for a reviewer."""
