"""Messages to and from JSON."""

import msgspec

from cierre_schemas.inputs import Input
from cierre_schemas.outputs import Output

_encoder = msgspec.json.Encoder()
_inputs: msgspec.json.Decoder[Input] = msgspec.json.Decoder(Input)
_outputs: msgspec.json.Decoder[Output] = msgspec.json.Decoder(Output)


def encode(message: Input | Output) -> bytes:
    """The bytes of one Kafka record, or of one line of a recording."""
    return _encoder.encode(message)


def decode_input(record: bytes | str) -> Input:
    """Checks the shape alone. The engine also checks the values."""
    return _inputs.decode(record)


def decode_output(record: bytes | str) -> Output:
    return _outputs.decode(record)
