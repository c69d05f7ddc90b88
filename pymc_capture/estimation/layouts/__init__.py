"""Work out from its columns what a table holds, or which readings the user must choose among."""
