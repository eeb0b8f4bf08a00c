"""The bundled loss families."""
