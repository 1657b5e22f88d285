"""Case studies. Run one from the checkout, as in `python -m cases.van_der_pol`."""
