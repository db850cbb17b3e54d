from ffsar_schemas import decode_output
from ffsar_service.records.messages import encode_records


def to_messages(records):
    """Each record's waveform and parameters, as a consumer decodes them."""
    return ((decode_output(waveform), decode_output(parameters)) for _, waveform, parameters in encode_records(records))
