"""From macro scenarios to PDs, income and collateral values, year by year."""
