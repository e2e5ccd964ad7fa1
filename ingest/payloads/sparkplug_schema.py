"""The part of Sparkplug B's protobuf schema that we read (Eclipse Sparkplug 3.0, section 6.4.1).

It is declared here, not compiled, so that it does not tie us to one version of protobuf.
"""

from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorProto

# Each message's fields as (number, name, type). A type in brackets is repeated.
_MESSAGES = {
    "Payload": [(1, "timestamp", "uint64"), (2, "metrics", "[Metric]"), (3, "seq", "uint64")],
    "Metric": [
        (1, "name", "bytes"),
        (2, "alias", "uint64"),
        (3, "timestamp", "uint64"),
        (4, "datatype", "uint32"),
        (7, "is_null", "bool"),
        (9, "properties", "PropertySet"),
        (10, "int_value", "uint32"),
        (11, "long_value", "uint64"),
        (12, "float_value", "float"),
        (13, "double_value", "double"),
        (14, "boolean_value", "bool"),
        (15, "string_value", "bytes"),
        (18, "template_value", "Template"),
    ],
    "Template": [(2, "metrics", "[Metric]"), (5, "is_definition", "bool")],
    "PropertySet": [(1, "keys", "[bytes]"), (2, "values", "[PropertyValue]")],
    "PropertyValue": [(3, "int_value", "uint32"), (8, "string_value", "bytes")],
}


def _payload_class() -> Any:
    file = FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message_name, fields in _MESSAGES.items():
        message = file.message_type.add(name=message_name)
        for number, name, declared in fields:
            kind = declared.strip("[]")
            field = message.field.add(name=name, number=number)
            field.label = (
                FieldDescriptorProto.LABEL_OPTIONAL if kind == declared else FieldDescriptorProto.LABEL_REPEATED
            )
            field.type = getattr(FieldDescriptorProto, "TYPE_MESSAGE" if kind in _MESSAGES else f"TYPE_{kind.upper()}")
            if kind in _MESSAGES:
                field.type_name = f".{kind}"
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()
