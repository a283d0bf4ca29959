"""Values and derivatives at a medium, and the linear problems that they give."""
