"""From quotes to implied volatilities: time, rates, forwards and cleaning."""
