import type { HostAndPort } from "../servers/runtime/address.ts";
import type { BaseServer } from "../servers/base_server.ts";
import type { StreamSocket } from "../servers/streams/stream_socket.ts";
import type { TCPServer } from "../servers/tcp_server.ts";
import type { UDPServer } from "../servers/udp_server.ts";

/** A class that a mix-in can extend: `BaseServer`, or any that descends from it. */
export type ServerClass = new (...args: never[]) => BaseServer;

/**
 * TypeScript infers the type parameters of a generic server class as `unknown` when the class is
 * passed to a mix-in. If `Base` is a generic datagram or stream server, this type is therefore
 * `UDPServer` or `TCPServer` respectively, with its default type arguments. Otherwise it is `Base`.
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
 * The constructor parameters `Given`, with `Settings` added to the options. This applies only if
 * the parameters have the form `(serverAddress, RequestHandlerClass, options?)` and `options` also
 * accepts a boolean, as in the library's own servers. Any other parameters are left unchanged.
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

/**
 * The class that a mix-in returns: `Base`, with `Settings` added to its static members and (see
 * `WithSettings`) to its constructor's options, and with `Members` added to its instances.
 */
export type MixedClass<Base extends ServerClass, Settings, Members = Settings> =
  & Omit<Base, "prototype">
  & Settings
  & (WithDefaults<Base> extends new (...args: infer Given) => infer Server
    ? new (...args: Extract<WithSettings<Given, Settings>, unknown[]>) => Server & Members
    : never);

/** The type that a mix-in casts its base class to, so that it can extend any server class. */
export type AnyServerClass = typeof BaseServer<unknown, unknown>;

/** Returns the default of a mix-in's setting: the static `name` of `Base`, or else `fallback`. */
export function inherited<T>(Base: ServerClass, name: string, fallback: T): T {
  return name in Base ? Reflect.get(Base, name) as T : fallback;
}
