-- The at-the-money volatility at each standard maturity: the mean of the 50-delta call's and put's.
create or replace macro atm_term_structure(of_symbol, on_date, by_method := 'arbfree') as table
select days, avg(iv) as atm_iv, bool_or(is_extrapolated) as is_extrapolated
from warehouse.surface_grid
where symbol = of_symbol and date = on_date::date and method = by_method and abs(delta) = 50
group by days
order by days;
