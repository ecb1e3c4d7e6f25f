"""The privacy boundary: noise laws, `privatize` and `Release`."""
