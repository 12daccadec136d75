"""Files, messages and streams over packets: their names, repair and reassembly."""
