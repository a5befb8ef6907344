"""Special functions, quadrature and statistics."""

from jaxscore._moved import keep_old_paths

keep_old_paths(__name__)
