"""What is measured of the world: from one batch's ledger, through running totals, to a result and its verdict."""
