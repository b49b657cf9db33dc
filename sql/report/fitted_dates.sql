-- The dates on which each sampled symbol has a surface.
select distinct symbol, date
from surfaces
where date between $first and $last and symbol in $sample and n_quotes > 0
order by symbol, date;
