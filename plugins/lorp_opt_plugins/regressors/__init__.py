"""The bundled regressor families."""
