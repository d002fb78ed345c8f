"""FIX logs. `decoder.py` serves both `cierre import fix` (`market_data.py`) and `cierre feed fix` (`log_source.py`)."""
