-- A row for each symbol and date, to export and merge with other data: identifiers, arbfree's
-- moments and signals at 30 days, the quotes' signals, and the next event.
create or replace view symbol_days as
with month as (
    select
        date, symbol, volatility, volatility_se, skewness, skewness_se, kurtosis, kurtosis_se,
        is_possible, extrapolated_share, swap_volatility
    from term_moments
    where method = 'arbfree' and days = 30
),

month_signals as (
    select * exclude (method, days, tau) from signals where method = 'arbfree' and days = 30
),

-- News before the open is past by the time of that date's quotes.
announcements as (
    select
        symbol, date as event_date, timing,
        case when timing = 'before_open' then date - 1 else date end as last_date_before
    from events
    qualify row_number() over (partition by symbol, last_date_before order by date) = 1
),

first_moves as (
    select date, symbol, move, first_expiry, source
    from implied_events
    qualify row_number() over (partition by date, symbol order by tau_start, event_date) = 1
)

select
    days.date, days.symbol, securities.secid, securities.cusip, securities.permno,
    days.asset_class, days.sector,
    month.* exclude (date, symbol),
    month_signals.* exclude (date, symbol, status),
    quote_signals.call_put_spread, quote_signals.smirk, quote_signals.borrow_rate,
    days.volume as option_volume,
    announcements.event_date as next_event_date,
    announcements.timing as next_event_timing,
    first_moves.move as event_move,
    first_moves.first_expiry as event_expiry,
    first_moves.source as event_source,
    coalesce(
        nullif(concat_ws('; ',
            nullif(coalesce(month_signals.status, 'needs arbfree on both sides of 30 days'), 'ok'),
            nullif(coalesce(quote_signals.status, 'needs clean quotes'), 'ok')
        ), ''),
        'ok'
    ) as status
from underlyings as days
left join month on month.date = days.date and month.symbol = days.symbol
left join month_signals on month_signals.date = days.date and month_signals.symbol = days.symbol
left join quote_signals on quote_signals.date = days.date and quote_signals.symbol = days.symbol
left join first_moves on first_moves.date = days.date and first_moves.symbol = days.symbol
asof left join securities on securities.symbol = days.symbol and days.date >= securities.date
asof left join announcements
    on announcements.symbol = days.symbol and days.date <= announcements.last_date_before;
