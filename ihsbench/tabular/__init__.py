"""A model of a table with named columns: it joins `tables` to `models`."""
