"""What every subject needs: checks, borders, array types, compiling, vectors and threads."""
