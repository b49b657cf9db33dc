-- One date's events of a few symbols.
from implied_events
where date = $date and symbol in $sample
order by symbol, tau_start;
