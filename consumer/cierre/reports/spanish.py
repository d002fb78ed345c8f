"""The documents' Spanish. Where MexDer's Condiciones Generales de Contratación have a term, it is theirs."""

SPANISH = {
    # Headings of columns
    "Account": "Cuenta",
    "Action": "Derecho",
    "Business day": "Día Hábil",
    "Cash": "Importe",
    "Change": "Variación",
    "Close": "Precio de Cierre",
    "Contract size": "Tamaño del Contrato",
    "Contracts": "Contratos",
    "Contracts for each": "Contratos por cada uno",
    "Due date": "Fecha de Liquidación",
    "Ex-date": "Fecha ex-derecho",
    "Expiry": "Fecha de Vencimiento",
    "Factor": "Factor de ajuste",
    "File": "Archivo",
    "Item": "Concepto",
    "Long": "Posición Larga",
    "Member": "Socio Liquidador",
    "Method": "Método",
    "Net cost": "Costo neto",
    "Notice": "Aviso",
    "Old cash": "Importe sin ajuste",
    "Old contract size": "Tamaño del Contrato sin ajuste",
    "Old expiry": "Fecha de Vencimiento sin ajuste",
    "Old open interest": "Contratos Abiertos sin ajuste",
    "Old previous price": "Precio anterior sin ajuste",
    "Old series": "Serie sin ajuste",
    "Old shares": "Acciones sin ajuste",
    "Old strike": "Precio de Ejercicio sin ajuste",
    "Open interest": "Contratos Abiertos",
    "Operator": "Capturó",
    "Other account": "Otra Cuenta",
    "Other shares a contract": "Otras Acciones por contrato",
    "Position": "Posición",
    "Previous price": "Precio anterior",
    "Price": "Precio",
    "Reason": "Motivo",
    "Reference": "Referencia",
    "Revision": "Revisión",
    "Security": "Valor",
    "Series": "Serie",
    "Series adjusted": "Series ajustadas",
    "Series listed": "Series",
    "Settlement price": "Precio de Liquidación",
    "Shares": "Acciones",
    "Shares a contract": "Acciones por contrato",
    "Short": "Posición Corta",
    "Status": "Estado",
    "Strike": "Precio de Ejercicio",
    "Takes effect": "Entrada en vigor",
    "Terms": "Condiciones",
    "Time": "Hora",
    "Trade": "Operación",
    "Type": "Tipo",
    "Underlying": "Activo Subyacente",
    "Volatility": "Volatilidad",
    "Volume": "Volumen",
    # Values in cells
    "(none)": "(ninguno)",
    "after": "después",
    "as corrected or adjusted since": "según corrección o ajuste posterior",
    "assigned": "asignados",
    "automatic": "automático",
    "before": "antes",
    "block trade": "operación de bloque",
    "call": "CALL",
    "closes": "cierra",
    "closing position": "posición final",
    "earlier trades with no price yet": "operaciones previas aún sin precio",
    "early": "anticipado",
    "exercised": "ejercidos",
    "expiry": "al vencimiento",
    "final": "definitivo",
    "future": "futuro",
    "instruction": "por instrucción",
    "less those, in the opening position": "menos esas, en la posición inicial",
    "model": "modelo",
    "none": "sin precio",
    "not explained by these figures": "no explicado por estas cifras",
    "on other statements": "en otros estados de cuenta",
    "opening position": "posición inicial",
    "opens": "abre",
    "other change of position": "otro cambio de posición",
    "override": "fijado",
    "payment for the shares": "pago de las Acciones",
    "preliminary": "preliminar",
    "premium": "Prima",
    "published without workings": "publicado sin cálculo",
    "put": "PUT",
    "quotes": "posturas",
    "rounding": "redondeo",
    "shares": "Acciones",
    "shares paid in cash": "Acciones liquidadas en efectivo",
    "shares, as adjusted since": "Acciones, con ajuste posterior",
    "stated position": "posición declarada",
    "theoretical": "teórico",
    "trade": "operación",
    "trade at settlement": "operación a Precio de Liquidación",
    "trades": "operaciones",
    "trades at settlement": "operaciones a Precio de Liquidación",
    "trades, net": "operaciones, neto",
    "transfer": "traspaso",
    "transfers": "traspasos",
    "variation": "pérdidas y ganancias",
    # Kinds of corporate action, and the statuses of a notice
    "capital refund": "reembolso de capital",
    "cash dividend": "dividendo en efectivo",
    "early expiry": "vencimiento anticipado",
    "factor": "factor de ajuste",
    "indicative": "indicativo",
    "rights issue": "ampliación de capital",
    "special dividend": "dividendo extraordinario",
    "spin off": "escisión",
    "split": "split o consolidación",
    "stock dividend": "dividendo en acciones",
    # Titles of tables. Excel allows a sheet's name 31 characters.
    "Adjustments": "Ajustes a los contratos",
    "Assignments": "Asignaciones",
    "Cash by member": "Efectivo por Socio Liquidador",
    "Cash corrections": "Correcciones en efectivo",
    "Cash of no member": "Efectivo sin Socio Liquidador",
    "Corporate actions": "Derechos decretados",
    "Deliveries": "Entregas",
    "Deliveries under way": "En proceso de liquidación",
    "Exercises": "Ejercicios",
    "Exercises declined": "Instrucciones de no ejercer",
    "Files": "Archivos",
    "Index": "Índice",
    "Net cash by account": "Efectivo neto por Cuenta",
    "Net cash, all accounts": "Efectivo neto total",
    "Net shares by account": "Acciones netas por Cuenta",
    "Net shares, all accounts": "Acciones netas totales",
    "Positions": "Contratos Abiertos",
    "Positions as adjusted at open": "Posiciones tras el ajuste",
    "Premiums and variation": "Primas, pérdidas y ganancias",
    "Shares by member": "Acciones por Socio Liquidador",
    "Shares of no member": "Acciones sin Socio Liquidador",
    "Workings of deliveries": "Cálculo de las entregas",
    "Workings of futures": "Cálculo de Contratos de Futuro",
    "Workings of options": "Cálculo de Contratos de Opción",
    # Titles of documents
    "Control totals, {when}": "Cifras de control, {when}",
    "Corrected provisional statement of {whose}, {when}": "Estado de cuenta provisional corregido: {whose}, {when}",
    "Corrected statement of {whose}, {when}": "Estado de cuenta corregido: {whose}, {when}",
    "Notice of adjustments, {time}": "Aviso de ajustes por ejercicio de derechos, {time}",
    "Provisional statement of {whose}, {when}": "Estado de cuenta provisional: {whose}, {when}",
    "Settlement prices, {date}": "Precios de Liquidación Diaria, {date}",
    "Statement of {whose}, {when}": "Estado de cuenta: {whose}, {when}",
    "account {name}": "Cuenta {name}",
    "due on {date}": "Fecha de Liquidación {date}",
    "member {name}": "Socio Liquidador {name}",
    # Sentences
    "close {close}, {count} series": "Precio de Cierre {close}, {count} series",
    "no close, {count} series": "sin Precio de Cierre, {count} series",
    "None.": "Sin registros.",
    "Worked out by Cierre, which is not affiliated with MexDer.": "Calculado por Cierre, que es ajeno a MexDer.",
    "Prices are in pesos a share. Change is from the previous price.": (
        "Los precios están en pesos por Acción. La variación es respecto del precio anterior."
    ),
    "Cash is in pesos. The account receives what is positive. Net figures include deliveries' cash.": (
        "Los importes están en pesos. La Cuenta recibe lo positivo y paga lo negativo. "
        "Las cifras netas incluyen el efectivo de las entregas."
    ),
    "Where the inputs name both sides of every contract, each total is zero.": (
        "Si se conocen ambas partes de cada contrato, cada total es cero."
    ),
    "Corrected on {time}, Mexico City time. It replaces any earlier copy.": (
        "Corregido el {time}, hora de la Ciudad de México. Sustituye a toda copia anterior."
    ),
    "The final run of {date} has not been made for: {names}.": "Falta el proceso definitivo del {date} para: {names}.",
    "Money of {date} may be added or changed, once an input or an override comes for: {names}.": (
        "Los importes del {date} pueden cambiar cuando se reciba un dato o se fije un precio para: {names}."
    ),
    "The closure of {date} came after 13:00. Of what has moved to this date, take off whatever was settled.": (
        "El cierre del {date} se avisó después de las 13:00. De lo que pasó a esta fecha, reste lo ya liquidado."
    ),
    "The records of {dates} are missing, and may hold amounts that fall due on {date}.": (
        "Faltan los registros del {dates}, que pueden tener importes con Fecha de Liquidación {date}."
    ),
    "This is a trial, made from an export that has been changed. It is not what was published.": (
        "Esto es una prueba, hecha con una exportación modificada. No es lo que se publicó."
    ),
    "Cash = contracts x contract size x (settlement price - price). "
    "With a net cost, it is contracts x contract size x settlement price - net cost. "
    "Contracts that lack either price earn nothing. Sales are negative.": (
        "Importe = contratos x Tamaño del Contrato x (Precio de Liquidación - precio). "
        "Con costo neto, es contratos x Tamaño del Contrato x Precio de Liquidación - costo neto. "
        "Si falta alguno de los precios, no hay importe. Las ventas son negativas."
    ),
    "Cash = -contracts x contract size x price, or -net cost. Sales are negative.": (
        "Prima = -contratos x Tamaño del Contrato x precio, o -costo neto. Las ventas son negativas."
    ),
    "Payment = -contracts x contract size x price, which is the strike or a future's final price. "
    "Shares = contracts x shares a contract. Those paid in cash are valued at the close.": (
        "Pago = -contratos x Tamaño del Contrato x precio, que es el Precio de Ejercicio o el Precio de Liquidación al "
        "Vencimiento. Acciones = contratos x Acciones por contrato. Las liquidadas en efectivo se valúan al Precio de "
        "Cierre."
    ),
    # The notice of adjustments
    "An ordinary dividend of {amount} a share. It adjusts nothing.": (
        "Dividendo ordinario de {amount} por Acción. No da lugar a ajustes."
    ),
    "A special dividend of {amount} a share.": "Dividendo extraordinario de {amount} por Acción.",
    "A refund of capital of {amount} a share.": "Reembolso de capital de {amount} por Acción.",
    "The share splits {new} for {old}.": "La Acción se canjea a razón de {new} por {old}.",
    "New shares are given: {new} for every {old} held.": "Se entregan Acciones nuevas: {new} por cada {old}.",
    "New shares are offered at {price}: {new} for every {old} held.": (
        "Se ofrecen Acciones nuevas a {price}: {new} por cada {old}."
    ),
    "The exchange has published a factor of {factor}.": "La bolsa publicó un factor de {factor}.",
    "Shares of {security} are given: {new} for every {old} held.": (
        "Se entregan Acciones de {security}: {new} por cada {old}."
    ),
    "Every series expires on that day.": "Todas las Series vencen ese día.",
    "As things stand, it cannot be worked out.": "Por ahora no puede calcularse.",
    "The factor follows from the close of {date}.": "El factor se calcula con el Precio de Cierre del {date}.",
    "The series of {share} are subject to adjustment at the open of {date} ({kind}, {id}).": (
        "Las Series de {share} están sujetas a ajuste en la apertura del {date} ({kind}, {id})."
    ),
    "The series are adjusted at the open of the day shown. An indicative notice is worked out from the latest "
    "prices and series, and will change with them. A final one changes only if a price or an action is corrected "
    "before that open. The clearing house gives the new margins.": (
        "Las Series se ajustan en la apertura del día indicado. Un aviso indicativo se calcula con los últimos "
        "precios y Series, y cambiará con ellos. Uno definitivo sólo cambia si se corrige un precio o un derecho "
        "antes de esa apertura. La Cámara de Compensación da a conocer las nuevas Aportaciones Iniciales Mínimas."
    ),
    "Strikes and previous prices are multiplied by the factor, and sizes are divided by it, unless positions are "
    "multiplied in their place. Each open contract, long or short, becomes so many of the new series. Each "
    "account's adjusted position is reported at that open.": (
        "Los Precios de Ejercicio y los precios anteriores se multiplican por el factor, y el Tamaño del Contrato se "
        "divide entre él, salvo que en su lugar se multipliquen las posiciones. Cada Contrato Abierto, largo o corto, "
        "se convierte en los contratos indicados de la nueva Serie. La posición ajustada de cada Cuenta se reporta en "
        "esa apertura."
    ),
    "What the receiver of one contract gets, in each delivery that is under way and falls due on or after the ex-"
    "date. It pays cash that is negative. A delivery that arises before the ex-date, and after this notice, is "
    "adjusted alike.": (
        "Lo que obtiene por contrato quien recibe las Acciones, en cada entrega en proceso de liquidación que vence "
        "en la fecha ex-derecho o después. Un importe negativo es un pago. Una entrega que surja después de este "
        "aviso y antes de la fecha ex-derecho se ajusta de igual forma."
    ),
}
