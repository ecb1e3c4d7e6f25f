"""The noise laws: their scales, and the guarantees that OpenDP proves for them. None draws here."""
