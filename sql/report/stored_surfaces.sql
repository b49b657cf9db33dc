-- One date's surfaces of a few symbols.
select symbol, method, state_layout, state
from surfaces
where date = $date and symbol in $sample;
