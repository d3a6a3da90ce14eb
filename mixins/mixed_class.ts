import type { HostAndPort } from "../servers/runtime/address.ts";
import type { BaseServer } from "../servers/base_server.ts";
import type { StreamSocket } from "../servers/streams/stream_socket.ts";
import type { TCPServer } from "../servers/tcp_server.ts";
import type { UDPServer } from "../servers/udp_server.ts";

/** A class that a mix-in can extend: `BaseServer`, or any that descends from it. */
export type ServerClass = new (...args: never[]) => BaseServer;

/**
 * `Base` with its type parameters at their defaults, which inference alone would make `unknown`.
 * @internal
 */
export type WithDefaults<Base extends ServerClass> = unknown extends
  InstanceType<Base>["serverAddress"] ? Base extends { maxPacketSize: number } ? typeof UDPServer<
      UDPServer["serverAddress"],
      HostAndPort
    >
  : Base extends { requestQueueSize: number }
    ? typeof TCPServer<StreamSocket, TCPServer["serverAddress"], TCPServer["socket"], HostAndPort>
  : Base
  : Base;

/**
 * The constructor's parameters, with `Settings` among the options if it takes those as usual.
 * @internal
 */
export type WithSettings<Given, Settings> = Given extends
  [infer Address, infer Handler, (infer Options)?] ? boolean extends Options ? [
      serverAddress: Address,
      RequestHandlerClass: Handler,
      options?: (Exclude<Options, boolean | undefined> & Partial<Settings>) | boolean,
    ]
  : Given
  : Given;

/** What a mix-in makes of `Base`: the same class with further `Settings` and `Members`. */
export type MixedClass<Base extends ServerClass, Settings, Members = Settings> =
  & Omit<Base, "prototype">
  & Settings
  & (WithDefaults<Base> extends new (...args: infer Given) => infer Server
    ? new (...args: Extract<WithSettings<Given, Settings>, unknown[]>) => Server & Members
    : never);

/** A base class as a mix-in's own code sees it. */
export type AnyServerClass = typeof BaseServer<unknown, unknown>;

/** The default of a mix-in's setting: the static of `Base` if it has one, or else `fallback`. */
export function inherited<T>(Base: ServerClass, name: string, fallback: T): T {
  return name in Base ? Reflect.get(Base, name) as T : fallback;
}
