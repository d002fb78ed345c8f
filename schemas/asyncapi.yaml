asyncapi: 3.0.0
info:
  title: Cierre
  version: 1.4.0
  description: Generated from cierre_schemas. Subscribe with isolation.level=read_committed.
defaultContentType: application/json
channels:
  market:
    address: '{prefix}.market'
    parameters:
      prefix:
        default: mexder
    messages:
      RateCurve:
        $ref: '#/components/messages/RateCurve'
      Session:
        $ref: '#/components/messages/Session'
      Clock:
        $ref: '#/components/messages/Clock'
      AccountEntry:
        $ref: '#/components/messages/AccountEntry'
  corporate-actions:
    address: '{prefix}.corporate-actions'
    parameters:
      prefix:
        default: mexder
    messages:
      CorporateAction:
        $ref: '#/components/messages/CorporateAction'
  operations:
    address: '{prefix}.operations'
    parameters:
      prefix:
        default: mexder
    messages:
      ListSeries:
        $ref: '#/components/messages/ListSeries'
      Series:
        $ref: '#/components/messages/Series'
      OfficialPrice:
        $ref: '#/components/messages/OfficialPrice'
      Volatility:
        $ref: '#/components/messages/Volatility'
      TradingStatus:
        $ref: '#/components/messages/TradingStatus'
      PriceChallenge:
        $ref: '#/components/messages/PriceChallenge'
      PriceOverride:
        $ref: '#/components/messages/PriceOverride'
      DeliveryOrder:
        $ref: '#/components/messages/DeliveryOrder'
  trades:
    address: '{prefix}.trades'
    parameters:
      prefix:
        default: mexder
    messages:
      Trade:
        $ref: '#/components/messages/Trade'
      TradeCancel:
        $ref: '#/components/messages/TradeCancel'
  quotes:
    address: '{prefix}.quotes'
    parameters:
      prefix:
        default: mexder
    messages:
      Quote:
        $ref: '#/components/messages/Quote'
  close-prices:
    address: '{prefix}.close-prices'
    parameters:
      prefix:
        default: mexder
    messages:
      ClosePrice:
        $ref: '#/components/messages/ClosePrice'
  clearing:
    address: '{prefix}.clearing'
    parameters:
      prefix:
        default: mexder
    messages:
      Position:
        $ref: '#/components/messages/Position'
      ExerciseInstruction:
        $ref: '#/components/messages/ExerciseInstruction'
      PositionLimit:
        $ref: '#/components/messages/PositionLimit'
      HedgeExemption:
        $ref: '#/components/messages/HedgeExemption'
      Allocation:
        $ref: '#/components/messages/Allocation'
      Transfer:
        $ref: '#/components/messages/Transfer'
      CashCorrection:
        $ref: '#/components/messages/CashCorrection'
  settlement-prices:
    address: '{prefix}.settlement-prices'
    parameters:
      prefix:
        default: mexder
    messages:
      SettlementPrice:
        $ref: '#/components/messages/SettlementPrice'
  listings:
    address: '{prefix}.listings'
    parameters:
      prefix:
        default: mexder
    messages:
      Listing:
        $ref: '#/components/messages/Listing'
      Adjustment:
        $ref: '#/components/messages/Adjustment'
      SeriesStatus:
        $ref: '#/components/messages/SeriesStatus'
  exercise-notices:
    address: '{prefix}.exercise-notices'
    parameters:
      prefix:
        default: mexder
    messages:
      ExerciseNotice:
        $ref: '#/components/messages/ExerciseNotice'
  obligations:
    address: '{prefix}.obligations'
    parameters:
      prefix:
        default: mexder
    messages:
      Delivery:
        $ref: '#/components/messages/Delivery'
      CashFlow:
        $ref: '#/components/messages/CashFlow'
  alerts:
    address: '{prefix}.alerts'
    parameters:
      prefix:
        default: mexder
    messages:
      Alert:
        $ref: '#/components/messages/Alert'
  rejects:
    address: '{prefix}.rejects'
    parameters:
      prefix:
        default: mexder
    messages:
      Reject:
        $ref: '#/components/messages/Reject'
  positions:
    address: '{prefix}.positions'
    parameters:
      prefix:
        default: mexder
    messages:
      PositionReport:
        $ref: '#/components/messages/PositionReport'
  announcements:
    address: '{prefix}.announcements'
    parameters:
      prefix:
        default: mexder
    messages:
      ExerciseProposal:
        $ref: '#/components/messages/ExerciseProposal'
      AdjustmentNotice:
        $ref: '#/components/messages/AdjustmentNotice'
operations:
  receive-market:
    action: receive
    channel:
      $ref: '#/channels/market'
  receive-corporate-actions:
    action: receive
    channel:
      $ref: '#/channels/corporate-actions'
  receive-operations:
    action: receive
    channel:
      $ref: '#/channels/operations'
  receive-trades:
    action: receive
    channel:
      $ref: '#/channels/trades'
  receive-quotes:
    action: receive
    channel:
      $ref: '#/channels/quotes'
  receive-close-prices:
    action: receive
    channel:
      $ref: '#/channels/close-prices'
  receive-clearing:
    action: receive
    channel:
      $ref: '#/channels/clearing'
  send-settlement-prices:
    action: send
    channel:
      $ref: '#/channels/settlement-prices'
  send-listings:
    action: send
    channel:
      $ref: '#/channels/listings'
  send-exercise-notices:
    action: send
    channel:
      $ref: '#/channels/exercise-notices'
  send-obligations:
    action: send
    channel:
      $ref: '#/channels/obligations'
  send-alerts:
    action: send
    channel:
      $ref: '#/channels/alerts'
  send-rejects:
    action: send
    channel:
      $ref: '#/channels/rejects'
  send-positions:
    action: send
    channel:
      $ref: '#/channels/positions'
  send-announcements:
    action: send
    channel:
      $ref: '#/channels/announcements'
components:
  messages:
    RateCurve:
      payload:
        $ref: '#/components/schemas/RateCurve'
    Session:
      payload:
        $ref: '#/components/schemas/Session'
    Clock:
      payload:
        $ref: '#/components/schemas/Clock'
    AccountEntry:
      payload:
        $ref: '#/components/schemas/AccountEntry'
    CorporateAction:
      payload:
        $ref: '#/components/schemas/CorporateAction'
      bindings: &id001
        kafka:
          key:
            type: string
            description: The underlying, placed with murmur2.
    ListSeries:
      payload:
        $ref: '#/components/schemas/ListSeries'
      bindings: *id001
    Series:
      payload:
        $ref: '#/components/schemas/Series'
      bindings: *id001
    OfficialPrice:
      payload:
        $ref: '#/components/schemas/OfficialPrice'
      bindings: *id001
    Volatility:
      payload:
        $ref: '#/components/schemas/Volatility'
      bindings: *id001
    TradingStatus:
      payload:
        $ref: '#/components/schemas/TradingStatus'
      bindings: *id001
    PriceChallenge:
      payload:
        $ref: '#/components/schemas/PriceChallenge'
      bindings: *id001
    PriceOverride:
      payload:
        $ref: '#/components/schemas/PriceOverride'
      bindings: *id001
    DeliveryOrder:
      payload:
        $ref: '#/components/schemas/DeliveryOrder'
      bindings: *id001
    Trade:
      payload:
        $ref: '#/components/schemas/Trade'
      bindings: *id001
    TradeCancel:
      payload:
        $ref: '#/components/schemas/TradeCancel'
      bindings: *id001
    Quote:
      payload:
        $ref: '#/components/schemas/Quote'
      bindings: *id001
    ClosePrice:
      payload:
        $ref: '#/components/schemas/ClosePrice'
      bindings: *id001
    Position:
      payload:
        $ref: '#/components/schemas/Position'
      bindings: *id001
    ExerciseInstruction:
      payload:
        $ref: '#/components/schemas/ExerciseInstruction'
      bindings: *id001
    PositionLimit:
      payload:
        $ref: '#/components/schemas/PositionLimit'
      bindings: *id001
    HedgeExemption:
      payload:
        $ref: '#/components/schemas/HedgeExemption'
      bindings: *id001
    Allocation:
      payload:
        $ref: '#/components/schemas/Allocation'
      bindings: *id001
    Transfer:
      payload:
        $ref: '#/components/schemas/Transfer'
      bindings: *id001
    CashCorrection:
      payload:
        $ref: '#/components/schemas/CashCorrection'
      bindings: *id001
    SettlementPrice:
      payload:
        $ref: '#/components/schemas/SettlementPrice'
      bindings: *id001
    Listing:
      payload:
        $ref: '#/components/schemas/Listing'
      bindings: *id001
    Adjustment:
      payload:
        $ref: '#/components/schemas/Adjustment'
      bindings: *id001
    SeriesStatus:
      payload:
        $ref: '#/components/schemas/SeriesStatus'
      bindings: *id001
    ExerciseNotice:
      payload:
        $ref: '#/components/schemas/ExerciseNotice'
      bindings: *id001
    Delivery:
      payload:
        $ref: '#/components/schemas/Delivery'
      bindings: *id001
    CashFlow:
      payload:
        $ref: '#/components/schemas/CashFlow'
      bindings: *id001
    Alert:
      payload:
        $ref: '#/components/schemas/Alert'
      bindings: *id001
    Reject:
      payload:
        $ref: '#/components/schemas/Reject'
      bindings: *id001
    PositionReport:
      payload:
        $ref: '#/components/schemas/PositionReport'
      bindings: *id001
    ExerciseProposal:
      payload:
        $ref: '#/components/schemas/ExerciseProposal'
      bindings: *id001
    AdjustmentNotice:
      payload:
        $ref: '#/components/schemas/AdjustmentNotice'
      bindings: *id001
  schemas:
    RateCurve:
      title: RateCurve
      description: Simple ACT/360 zero rates, as [days, rate] with the rate a fraction.
      type: object
      properties:
        type:
          enum:
          - rate_curve
        ts:
          type: string
          format: date-time
        date:
          description: The day that the curve is for.
          type: string
          format: date
        points:
          description: Pairs of days and a rate, which is a fraction such as 0.0785.
          type: array
          items:
            type: array
            minItems: 2
            maxItems: 2
            items:
            - type: integer
              minimum: 0
              maximum: 40000
            - type:
              - string
              - number
              format: decimal
          maxItems: 20000
          minItems: 1
        applies_to:
          description: The only use of this curve. Both if not given.
          anyOf:
          - enum:
            - futures
            - options
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - date
      - points
    Session:
      title: Session
      description: Closes the market, or changes its hours, on a date or up to `until`.
      type: object
      properties:
        type:
          enum:
          - session
        ts:
          type: string
          format: date-time
        date:
          description: The day to change, or the first of them.
          type: string
          format: date
        until:
          description: The last day to change.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        open:
          description: The new opening time.
          anyOf:
          - type: string
            maxLength: 5
            pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
          - type: 'null'
          default: null
        close:
          description: The new closing time.
          anyOf:
          - type: string
            maxLength: 5
            pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
          - type: 'null'
          default: null
        closed:
          description: True closes the market; false opens it, even on a holiday.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - date
    Clock:
      title: Clock
      description: Time has reached `ts`.
      type: object
      properties:
        type:
          enum:
          - clock
        ts:
          type: string
          format: date-time
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
    AccountEntry:
      title: AccountEntry
      description: An account's entry in the register, for every share. It replaces
        the whole of the last one, from `ts` on.
      type: object
      properties:
        type:
          enum:
          - account
        ts:
          type: string
          format: date-time
        account:
          description: The account's number.
          type: string
          maxLength: 128
          minLength: 1
        member:
          description: The account's clearing member.
          type: string
          maxLength: 128
          minLength: 1
        client:
          description: Whose account it is. A client's accounts share one position
            limit.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        gross:
          description: 'Its trades do not net: each opens contracts, unless it is
            marked to close.'
          type: boolean
          default: false
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - account
      - member
    CorporateAction:
      title: CorporateAction
      description: A dividend or a change to the share. The same id again replaces
        an action not yet applied.
      type: object
      properties:
        type:
          enum:
          - corporate_action
        ts:
          type: string
          format: date-time
        action_id:
          description: Your name for the action.
          type: string
          maxLength: 128
          minLength: 1
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        kind:
          description: What the action is.
          enum:
          - capital_refund
          - cash_dividend
          - early_expiry
          - factor
          - rights_issue
          - special_dividend
          - spin_off
          - split
          - stock_dividend
        ex_date:
          description: The first day that the share trades without the right.
          type: string
          format: date
        amount:
          description: Pesos for each share, of a dividend or a refund.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        pay_date:
          description: The day that a dividend is paid.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        new:
          description: So many new shares for every `old`.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        old:
          description: The shares held, for every `new`.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        price:
          description: What a new share costs in a rights issue, or is worth in a
            spin-off.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        factor:
          description: The factor that the exchange has published.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        security:
          description: The share that is spun off.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        cancelled:
          description: Withdraws the action with this id.
          type: boolean
          default: false
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - action_id
      - underlying
      - kind
      - ex_date
    ListSeries:
      title: ListSeries
      description: Announces series outside the standard cycle. They trade from the
        next business day.
      type: object
      properties:
        type:
          enum:
          - list_series
        ts:
          type: string
          format: date-time
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        kind:
          description: What to list.
          enum:
          - future
          - option
        expiry:
          description: The series' last day.
          type: string
          format: date
        strikes:
          description: 'For options: a call and a put are listed at each.'
          anyOf:
          - type: array
            items:
              type:
              - string
              - number
              format: decimal
            maxItems: 2500
          - type: 'null'
          default: null
        style:
          description: For options. American if not given.
          anyOf:
          - enum:
            - american
            - european
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - underlying
      - kind
      - expiry
    Series:
      title: Series
      description: 'The exchange has this series, from the session in progress or
        the next to open; or has withdrawn it.


        A `size` and a `symbol` bring in one that was adjusted before.'
      type: object
      properties:
        type:
          enum:
          - series
        ts:
          type: string
          format: date-time
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        kind:
          description: What the series is.
          enum:
          - call
          - future
          - put
        expiry:
          description: The series' last day.
          type: string
          format: date
        strike:
          description: For an option.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        style:
          description: For an option. American if not given.
          anyOf:
          - enum:
            - american
            - european
          - type: 'null'
          default: null
        size:
          description: Shares in a contract, if not the class's own number.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        symbol:
          description: The exchange's symbol, if not the standard one.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        withdrawn:
          description: The exchange no longer has this series.
          type: boolean
          default: false
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - underlying
      - kind
      - expiry
    OfficialPrice:
      title: OfficialPrice
      description: The exchange's own settlement price. `expiry`, `strike` and `size`
        find a series that Cierre names otherwise.
      type: object
      properties:
        type:
          enum:
          - official_price
        ts:
          type: string
          format: date-time
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        date:
          description: The day that the price is for.
          type: string
          format: date
        price:
          description: The exchange's settlement price.
          type:
          - string
          - number
          format: decimal
        expiry:
          description: The series' last day.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        volatility:
          description: The volatility behind an option's price, as a fraction.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        strike:
          description: The option's strike.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        size:
          description: Shares in a contract.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - symbol
      - date
      - price
    Volatility:
      title: Volatility
      description: A yearly volatility, as a fraction, for one series or for a whole
        underlying.
      type: object
      properties:
        type:
          enum:
          - volatility
        ts:
          type: string
          format: date-time
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        volatility:
          description: 'A fraction: 0.25 is 25% a year.'
          type:
          - string
          - number
          format: decimal
        symbol:
          description: The one option that it is for. All of the share's if not given.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - underlying
      - volatility
    TradingStatus:
      title: TradingStatus
      description: The share's status on the cash market.
      type: object
      properties:
        type:
          enum:
          - trading_status
        ts:
          type: string
          format: date-time
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        status:
          description: The status from now on.
          enum:
          - open
          - price_halt
          - suspended
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - underlying
      - status
    PriceChallenge:
      title: PriceChallenge
      description: Holds a price at preliminary until an override answers.
      type: object
      properties:
        type:
          enum:
          - price_challenge
        ts:
          type: string
          format: date-time
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        date:
          description: The day of the price.
          type: string
          format: date
        reason:
          description: Why the price is challenged.
          type: string
          maxLength: 2000
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - symbol
      - date
      - reason
    PriceOverride:
      title: PriceOverride
      description: Replaces a price or, with no `price`, upholds it.
      type: object
      properties:
        type:
          enum:
          - price_override
        ts:
          type: string
          format: date-time
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        date:
          description: The day of the price.
          type: string
          format: date
        reason:
          description: Why. It is published with the price.
          type: string
          maxLength: 2000
        price:
          description: The price that is to stand. Cierre's own if not given.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - symbol
      - date
      - reason
    DeliveryOrder:
      title: DeliveryOrder
      description: Turns one day's deliveries into cash, or postpones them.
      type: object
      properties:
        type:
          enum:
          - delivery_order
        ts:
          type: string
          format: date-time
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        date:
          description: The day of the exercise or expiry.
          type: string
          format: date
        reason:
          description: Why the order is given.
          type: string
          maxLength: 2000
        in_cash:
          description: Pay the difference in cash, and deliver no shares.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        delivery_date:
          description: The day on which the deliveries now fall due.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - underlying
      - date
      - reason
    Trade:
      title: Trade
      description: One trade. `trade_id` is unique within a series and day.
      type: object
      properties:
        type:
          enum:
          - trade
        ts:
          type: string
          format: date-time
        trade_id:
          description: The exchange's id for the trade.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        price:
          description: Pesos for each share.
          type:
          - string
          - number
          format: decimal
        quantity:
          description: Contracts.
          type: integer
          exclusiveMinimum: 0
          maximum: 1000000000
        kind:
          description: A regular trade if not given.
          anyOf:
          - enum:
            - at_settlement
            - block
            - regular
          - type: 'null'
          default: regular
        buyer:
          description: The buying account.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        seller:
          description: The selling account.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        buyer_closes:
          description: In a gross account, the purchase closes short contracts.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        seller_closes:
          description: In a gross account, the sale closes long contracts.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        booked_at:
          description: When it was entered, if it corrects a trade. No position stated
            earlier includes it.
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        not_last:
          description: More of one correction follows in this series. Prices, exercises
            and cash wait for its end.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - trade_id
      - symbol
      - price
      - quantity
    TradeCancel:
      title: TradeCancel
      description: Cancels a trade.
      type: object
      properties:
        type:
          enum:
          - trade_cancel
        ts:
          type: string
          format: date-time
        trade_id:
          description: The id of the trade to cancel.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        date:
          description: The day of the trade. The latest session if not given.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        not_last:
          description: More of one correction follows in this series. Prices, exercises
            and cash wait for its end.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - trade_id
      - symbol
    Quote:
      title: Quote
      description: The whole top of the book. A side with no price is empty.
      type: object
      properties:
        type:
          enum:
          - quote
        ts:
          type: string
          format: date-time
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        bid:
          description: The best bid.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        bid_quantity:
          description: Contracts at the best bid.
          anyOf:
          - type: integer
            minimum: 0
            maximum: 1000000000
          - type: 'null'
          default: null
        ask:
          description: The best offer.
          anyOf:
          - type:
            - string
            - number
            format: decimal
          - type: 'null'
          default: null
        ask_quantity:
          description: Contracts at the best offer.
          anyOf:
          - type: integer
            minimum: 0
            maximum: 1000000000
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - symbol
    ClosePrice:
      title: ClosePrice
      description: A share's close. With `security`, the close of a spun-off share
        in that underlying's baskets.
      type: object
      properties:
        type:
          enum:
          - close_price
        ts:
          type: string
          format: date-time
        underlying:
          description: The share, such as 'AMX B'.
          type: string
          maxLength: 128
          minLength: 1
        date:
          description: The day that the close is for.
          type: string
          format: date
        price:
          description: Pesos for each share.
          type:
          - string
          - number
          format: decimal
        security:
          description: The spun-off share, if the close is its own.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - underlying
      - date
      - price
    Position:
      title: Position
      description: An account's open contracts in a series. It replaces what was known.
      type: object
      properties:
        type:
          enum:
          - position
        ts:
          type: string
          format: date-time
        account:
          description: The account's number.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        long:
          description: Contracts held long.
          type: integer
          minimum: 0
          maximum: 1000000000
        short:
          description: Contracts held short.
          type: integer
          minimum: 0
          maximum: 1000000000
        member:
          description: The account's clearing member.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        expiry:
          description: Tells this year's option from next year's.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - account
      - symbol
      - long
      - short
    ExerciseInstruction:
      title: ExerciseInstruction
      description: Exercises, declines, or cancels an instruction. No quantity means
        the whole position.
      type: object
      properties:
        type:
          enum:
          - exercise_instruction
        ts:
          type: string
          format: date-time
        instruction_id:
          description: Your name for the instruction. To cancel one, give its id.
          type: string
          maxLength: 128
          minLength: 1
        account:
          description: The account's number.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        action:
          description: What the holder wants.
          enum:
          - cancel
          - do_not_exercise
          - exercise
        quantity:
          description: Contracts. The whole position if not given.
          anyOf:
          - type: integer
            exclusiveMinimum: 0
            maximum: 1000000000
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
        strict_id:
          description: A `cancel` then never cancels more than this id, and the id
            cannot be used again.
          type: boolean
          default: false
      required:
      - type
      - ts
      - instruction_id
      - account
      - symbol
      - action
    PositionLimit:
      title: PositionLimit
      description: The most open contracts that one client may hold in a class.
      type: object
      properties:
        type:
          enum:
          - position_limit
        ts:
          type: string
          format: date-time
        class:
          description: The class, such as AXL.
          type: string
          maxLength: 128
          minLength: 1
        contracts:
          description: The limit. The term `limit_counts` says what counts against
            it.
          type: integer
          minimum: 0
          maximum: 1000000000
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - class
      - contracts
    HedgeExemption:
      title: HedgeExemption
      description: The clearing house's answer on contracts that an account holds
        above the limit as a hedge.
      type: object
      properties:
        type:
          enum:
          - hedge_exemption
        ts:
          type: string
          format: date-time
        account:
          description: The account's number.
          type: string
          maxLength: 128
          minLength: 1
        class:
          description: The class, such as AXL.
          type: string
          maxLength: 128
          minLength: 1
        contracts:
          description: The contracts that are held as a hedge.
          type: integer
          minimum: 0
          maximum: 1000000000
        accepted:
          description: Whether the clearing house accepts the hedge.
          type: boolean
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - account
      - class
      - contracts
      - accepted
    Allocation:
      title: Allocation
      description: 'A give-up or a corrected account: one side of a trade, or part
        of it, was `account`''s from the start.'
      type: object
      properties:
        type:
          enum:
          - allocation
        ts:
          type: string
          format: date-time
        allocation_id:
          description: Your name for the allocation.
          type: string
          maxLength: 128
          minLength: 1
        trade_id:
          description: The id of the trade.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        side:
          description: The side of the trade that moves.
          enum:
          - buy
          - sell
        account:
          description: The account that gets it.
          type: string
          maxLength: 128
          minLength: 1
        quantity:
          description: Contracts. The whole trade if not given.
          anyOf:
          - type: integer
            exclusiveMinimum: 0
            maximum: 1000000000
          - type: 'null'
          default: null
        date:
          description: The day of the trade. The latest session if not given.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        cancelled:
          description: Withdraws the allocation with this id.
          type: boolean
          default: false
        closes:
          description: Whether it closes contracts, if `account` is gross. As the
            trade said if not given.
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - allocation_id
      - trade_id
      - symbol
      - side
      - account
    Transfer:
      title: Transfer
      description: Moves open contracts to another account as of `ts`, at the previous
        settlement price.
      type: object
      properties:
        type:
          enum:
          - transfer
        ts:
          type: string
          format: date-time
        transfer_id:
          description: Your name for the transfer.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        from_account:
          description: The account that holds the contracts.
          type: string
          maxLength: 128
          minLength: 1
        to_account:
          description: The account that gets them.
          type: string
          maxLength: 128
          minLength: 1
        long:
          description: The long contracts that move.
          type: integer
          minimum: 0
          maximum: 1000000000
        short:
          description: The short contracts that move.
          type: integer
          minimum: 0
          maximum: 1000000000
        cancelled:
          description: Withdraws the transfer with this id.
          type: boolean
          default: false
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - transfer_id
      - symbol
      - from_account
      - to_account
      - long
      - short
    CashCorrection:
      title: CashCorrection
      description: Moves cash between two accounts, for a mistake in a day that can
        no longer be revised.
      type: object
      properties:
        type:
          enum:
          - cash_correction
        ts:
          type: string
          format: date-time
        correction_id:
          description: Your name for the correction.
          type: string
          maxLength: 128
          minLength: 1
        symbol:
          description: The series, such as 'AXL JN26'.
          type: string
          maxLength: 128
          minLength: 1
        kind:
          description: What was wrong.
          enum:
          - premium
          - variation
        payer:
          description: The account that pays.
          type: string
          maxLength: 128
          minLength: 1
        receiver:
          description: The account that is paid.
          type: string
          maxLength: 128
          minLength: 1
        cash:
          description: Pesos, to the centavo.
          type:
          - string
          - number
          format: decimal
        reason:
          description: Why. It is published with the two cash flows.
          type: string
          maxLength: 2000
        expiry:
          description: The series' last day. Needed if it is no longer listed.
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        operator:
          description: Who sends this, for the record.
          anyOf:
          - type: string
            maxLength: 128
            minLength: 1
          - type: 'null'
          default: null
      required:
      - type
      - ts
      - correction_id
      - symbol
      - kind
      - payer
      - receiver
      - cash
      - reason
    SettlementPrice:
      title: SettlementPrice
      description: A series' price for a day. The last one received for a symbol,
        expiry and date stands.
      type: object
      properties:
        type:
          enum:
          - settlement_price
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        date:
          type: string
          format: date
        price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
        method:
          enum:
          - expiry
          - model
          - none
          - override
          - quotes
          - theoretical
          - trades
        status:
          enum:
          - final
          - preliminary
        revision:
          type: integer
        kind:
          enum:
          - call
          - future
          - put
        size:
          type: string
          format: decimal
        open_interest:
          type: integer
        inputs:
          $ref: '#/components/schemas/PriceInputs'
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        previous_price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        volume:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - date
      - price
      - method
      - status
      - revision
      - kind
      - size
      - open_interest
      - inputs
    PriceInputs:
      title: PriceInputs
      description: Enough to work a price out again. Each method fills the fields
        that it used.
      type: object
      properties:
        tick:
          type: string
          format: decimal
        window_start:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        window_end:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        trades:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        volume:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        turnover:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        volume_by_price:
          anyOf:
          - type: array
            items:
              type: array
              minItems: 2
              maxItems: 2
              items:
              - type: string
                format: decimal
              - type: integer
          - type: 'null'
          default: null
        quote_ts:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        bid:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        bid_quantity:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        ask:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        ask_quantity:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        close:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        basket:
          anyOf:
          - type: array
            items:
              $ref: '#/components/schemas/BasketPart'
          - type: 'null'
          default: null
        basket_close:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        days:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        rate:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        curve_date:
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        dividends:
          anyOf:
          - type: array
            items:
              $ref: '#/components/schemas/Dividend'
          - type: 'null'
          default: null
        right:
          anyOf:
          - enum:
            - call
            - put
          - type: 'null'
          default: null
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        style:
          anyOf:
          - enum:
            - american
            - european
          - type: 'null'
          default: null
        steps:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        dividend_model:
          anyOf:
          - enum:
            - escrowed
            - spot
          - type: 'null'
          default: null
        volatility:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        volatility_source:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        computed_price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        computed_method:
          anyOf:
          - enum:
            - expiry
            - model
            - none
            - override
            - quotes
            - theoretical
            - trades
          - type: 'null'
          default: null
        reason:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        missing:
          anyOf:
          - type: array
            items:
              type: string
          - type: 'null'
          default: null
        note:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        operator:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        rounding:
          anyOf:
          - enum:
            - down
            - half_even
            - half_up
          - type: 'null'
          default: null
      required:
      - tick
    BasketPart:
      title: BasketPart
      description: 'A spun-off share inside a contract: how many the contract covers,
        and their close.'
      type: object
      properties:
        security:
          type: string
        shares:
          type: string
          format: decimal
        close:
          type: string
          format: decimal
      required:
      - security
      - shares
      - close
    Dividend:
      title: Dividend
      description: An ordinary dividend inside a price, `days` away and, for a future,
        discounted at `rate`.
      type: object
      properties:
        ex_date:
          type: string
          format: date
        amount:
          type: string
          format: decimal
        days:
          type: integer
        rate:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
      required:
      - ex_date
      - amount
      - days
    Listing:
      title: Listing
      description: A new series, or one whose expiry has moved.
      type: object
      properties:
        type:
          enum:
          - listing
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        kind:
          enum:
          - call
          - future
          - put
        expiry:
          type: string
          format: date
        size:
          type: string
          format: decimal
        first_day:
          type: string
          format: date
        reason:
          type: string
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        style:
          anyOf:
          - enum:
            - american
            - european
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - kind
      - expiry
      - size
      - first_day
      - reason
    Adjustment:
      title: Adjustment
      description: What a corporate action did to a series.
      type: object
      properties:
        type:
          enum:
          - adjustment
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        action_id:
          type: string
        date:
          type: string
          format: date
        factor:
          type: string
          format: decimal
        expiry:
          type: string
          format: date
        old_symbol:
          type: string
        symbol:
          type: string
        old_size:
          type: string
          format: decimal
        size:
          type: string
          format: decimal
        old_strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        old_price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        old_expiry:
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        position_multiple:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        basket:
          anyOf:
          - type: object
            additionalProperties:
              type: string
              format: decimal
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - action_id
      - date
      - factor
      - expiry
      - old_symbol
      - symbol
      - old_size
      - size
    SeriesStatus:
      title: SeriesStatus
      description: A series was suspended, reopened, or has expired. `reason` says
        why one ended before its expiry.
      type: object
      properties:
        type:
          enum:
          - series_status
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        status:
          enum:
          - expired
          - open
          - suspended
        reason:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - status
    ExerciseNotice:
      title: ExerciseNotice
      description: Contracts that an account exercised or was assigned.
      type: object
      properties:
        type:
          enum:
          - exercise_notice
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        date:
          type: string
          format: date
        account:
          type: string
        role:
          enum:
          - assigned
          - exercised
        quantity:
          type: integer
        reason:
          type: string
        delivery_date:
          type: string
          format: date
        member:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        after_final_run:
          type: boolean
          default: false
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - date
      - account
      - role
      - quantity
      - reason
      - delivery_date
    Delivery:
      title: Delivery
      description: Shares and cash due at 13:00; the account receives what is positive.
        Deliveries add up.
      type: object
      properties:
        type:
          enum:
          - delivery
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        date:
          type: string
          format: date
        account:
          type: string
        shares:
          type: integer
        cash:
          type: string
          format: decimal
        delivery_date:
          type: string
          format: date
        security:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        reverses:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        member:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        after_final_run:
          type: boolean
          default: false
        in_cash:
          type: array
          items:
            $ref: '#/components/schemas/SharesInCash'
          default: []
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - date
      - account
      - shares
      - cash
      - delivery_date
    SharesInCash:
      title: SharesInCash
      description: 'Shares of each contract that are paid in cash, at `close`: a fraction,
        or all that were ordered in cash.'
      type: object
      properties:
        security:
          type: string
        shares:
          type: string
          format: decimal
        close:
          type: string
          format: decimal
      required:
      - security
      - shares
      - close
    CashFlow:
      title: CashFlow
      description: A premium or a day's variation; the account receives what is positive.
        Cash flows add up.
      type: object
      properties:
        type:
          enum:
          - cash_flow
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        date:
          type: string
          format: date
        account:
          type: string
        kind:
          enum:
          - premium
          - variation
        cash:
          type: string
          format: decimal
        value_date:
          type: string
          format: date
        correction:
          type: boolean
          default: false
        member:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        workings:
          anyOf:
          - $ref: '#/components/schemas/Workings'
          - type: 'null'
          default: null
        after_final_run:
          type: boolean
          default: false
        correction_id:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        reason:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        operator:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - date
      - account
      - kind
      - cash
      - value_date
    Workings:
      title: Workings
      description: 'All that an account''s cash in one series on one day is worked
        out from: the whole day''s, not a correction''s.


        Of those for an account, series and date, the highest `revision` stands. Contracts
        and prices are in the terms that

        the series had after that day''s adjustments. The prices are given for a future
        only.'
      type: object
      properties:
        size:
          type: string
          format: decimal
        previous_price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        opening_long:
          type: integer
          default: 0
        opening_short:
          type: integer
          default: 0
        long:
          type: integer
          default: 0
        short:
          type: integer
          default: 0
        movements:
          type: array
          items:
            $ref: '#/components/schemas/Movement'
          default: []
        revision:
          type: integer
          default: 0
      required:
      - size
    Movement:
      title: Movement
      description: "One thing that happened in an account. `contracts` is above zero\
        \ if it bought, and below if it sold.\n\n`kind` is one of these, and more\
        \ may come:\n\n- `trade`, `block`, `at_settlement`: its own side of the trade\
        \ `trade_id`, or one that the allocation `reference`\n  gave it. A future\
        \ traded `at_settlement` varies by nothing that day.\n- `trades`, `trades_at_settlement`:\
        \ the net of more trades than are listed one by one, and their net `cost`.\n\
        - `unmarked`: the net of the trades of earlier days that had no price, and\
        \ their net `cost`.\n- `transfer`: the transfer `reference`, to or from the\
        \ account `other`. `transfers` is the net of too many to list.\n- `stated`:\
        \ a `position` message, with its `long` and `short`. `contracts` is 0.\n-\
        \ `exercised`, `assigned`: an early exercise.\n- `declined`: at expiry, so\
        \ many long contracts were not to be exercised. They change no position."
      type: object
      properties:
        kind:
          type: string
        contracts:
          type: integer
        ts:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        cost:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        closes:
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        trade_id:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        reference:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        other:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        long:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        short:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
      required:
      - kind
      - contracts
    Alert:
      title: Alert
      description: Something that a person should look at. `message` never holds an
        account number.
      type: object
      properties:
        type:
          enum:
          - alert
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        code:
          type: string
        message:
          type: string
        date:
          type: string
          format: date
        symbol:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        expiry:
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        account:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        class:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        contracts:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        action_id:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        stands_up_to:
          anyOf:
          - type: array
            items:
              type: string
          - type: 'null'
          default: null
        standing_counts:
          anyOf:
          - type: object
            additionalProperties:
              type: integer
          - type: 'null'
          default: null
        counted_since:
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        client:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        operator:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - code
      - message
      - date
    Reject:
      title: Reject
      description: 'A record that was not applied: why, what it held, and where it
        came from.'
      type: object
      properties:
        type:
          enum:
          - reject
        id:
          type: string
        ts:
          type: string
          format: date-time
        code:
          type: string
        message:
          type: string
        record:
          type: string
        source:
          type: string
        underlying:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        record_base64:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        truncated:
          type: boolean
          default: false
      required:
      - type
      - id
      - ts
      - code
      - message
      - record
      - source
    PositionReport:
      title: PositionReport
      description: An account's open contracts. The last one received for a series,
        date, account and reason stands.
      type: object
      properties:
        type:
          enum:
          - position_report
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        date:
          type: string
          format: date
        account:
          type: string
        long:
          type: integer
        short:
          type: integer
        reason:
          enum:
          - adjustment
          - end_of_day
        member:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        workings:
          anyOf:
          - $ref: '#/components/schemas/Workings'
          - type: 'null'
          default: null
        adjusted:
          anyOf:
          - $ref: '#/components/schemas/Adjusted'
          - type: 'null'
          default: null
        after_final_run:
          type: boolean
          default: false
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - date
      - account
      - long
      - short
      - reason
    Adjusted:
      title: Adjusted
      description: What the adjustments of one open changed in a position. The prices
        are a future's, as known at the time.
      type: object
      properties:
        old_symbol:
          type: string
        old_size:
          type: string
          format: decimal
        size:
          type: string
          format: decimal
        old_long:
          type: integer
        old_short:
          type: integer
        old_strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        old_price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
      required:
      - old_symbol
      - old_size
      - size
      - old_long
      - old_short
    ExerciseProposal:
      title: ExerciseProposal
      description: What an account will exercise at today's expiry, as things stand.
        The last for a series and account stands.
      type: object
      properties:
        type:
          enum:
          - exercise_proposal
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        symbol:
          type: string
        expiry:
          type: string
          format: date
        date:
          type: string
          format: date
        account:
          type: string
        long:
          type: integer
        quantity:
          type: integer
        cut_off:
          type: string
          format: date-time
        member:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - symbol
      - expiry
      - date
      - account
      - long
      - quantity
      - cut_off
    AdjustmentNotice:
      title: AdjustmentNotice
      description: What a corporate action is to do. The last notice of an action
        stands, with all of its `parts`.
      type: object
      properties:
        type:
          enum:
          - adjustment_notice
        id:
          type: string
        ts:
          type: string
          format: date-time
        underlying:
          type: string
        action_id:
          type: string
        ex_date:
          type: string
          format: date
        status:
          enum:
          - cancelled
          - final
          - indicative
        kind:
          type: string
        takes_effect:
          type: string
          format: date
        part:
          type: integer
        parts:
          type: integer
        series:
          type: array
          items:
            $ref: '#/components/schemas/SeriesChange'
        factor:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        note:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - id
      - ts
      - underlying
      - action_id
      - ex_date
      - status
      - kind
      - takes_effect
      - part
      - parts
      - series
    SeriesChange:
      title: SeriesChange
      description: What an action is to do to one series. The fields are those of
        its `adjustment`.
      type: object
      properties:
        expiry:
          type: string
          format: date
        old_symbol:
          type: string
        symbol:
          type: string
        old_size:
          type: string
          format: decimal
        size:
          type: string
          format: decimal
        old_strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        strike:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        old_price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        price:
          anyOf:
          - type: string
            format: decimal
          - type: 'null'
          default: null
        old_expiry:
          anyOf:
          - type: string
            format: date
          - type: 'null'
          default: null
        position_multiple:
          anyOf:
          - type: integer
          - type: 'null'
          default: null
        basket:
          anyOf:
          - type: object
            additionalProperties:
              type: string
              format: decimal
          - type: 'null'
          default: null
      required:
      - expiry
      - old_symbol
      - symbol
      - old_size
      - size
