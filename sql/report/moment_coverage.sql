-- The dates on which each method has moments at the horizon.
select distinct method, date
from term_moments
where date between $first and $last and ($every_symbol or symbol in $symbols) and days = $days;
