"""An aiomqtt subscriber that parses the JSON and keeps nothing. Arguments: the port, and the counts to announce."""

import asyncio
import json
import sys

import aiomqtt


async def subscribe(port: int, *announced: int) -> None:
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("wind/+/samples", qos=1)
        count = 0
        async for message in client.messages:
            if message.retain:
                print("subscribed", flush=True)
                continue
            json.loads(message.payload)
            count += 1
            if count in announced:
                print(f"counted {count}.", flush=True)


if __name__ == "__main__":
    asyncio.run(subscribe(*map(int, sys.argv[1:])))
