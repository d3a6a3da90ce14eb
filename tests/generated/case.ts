/** A case describes one program: a server, its hooks, and the requests that it gets. */

export interface Case {
  mode: string;
  /** "jobs" and "equal jobs" are a `BaseServer` whose requests are strings with a null address. */
  transport: string;
  requestTimeout: number | null;
  closeTimeout: number | null;
  /** Whether a child serves many requests. */
  prefork: boolean;
  /** The class of the errors that the program throws. */
  errors: string;
  /** The hook that wraps each request, in an object or in a `[request, tenant]` array. */
  wrapIn: string;
  wrapAs: string;
  /** Whether `getRequest` gives an address of its own making. */
  copiesAddress: boolean;
  /** The hook that calls `super` from a queue. "detached" is a `processRequest` that does not wait. */
  queue: string;
  /** The server closes after this event of request `closeAt`, or after "all" that can happen. */
  closeAfter: string;
  closeAt: number;
  shutdownFirst: boolean;
  requests: Plan[];
}

export interface Plan {
  /** The seconds between the previous request and this one. */
  delay: number;
  client: string;
  /** The handler's steps, which `handlers.ts` defines. */
  handler: string;
  /** The steps of each hook that does more than call `super`, which `server.ts` defines. */
  hooks: Record<string, string>;
}

export const isStream = ({ transport }: Case) => /TCP|Stream/.test(transport);
export const isDatagram = ({ transport }: Case) => /UDP|Datagram/.test(transport);
export const isRelayed = ({ mode }: Case) => mode === "Threading" || mode === "Forking";

/** Whether `requestTimeout` can pass. A long one is there to show a timer that is left behind. */
export const hasDeadline = ({ requestTimeout }: Case) => (requestTimeout ?? Infinity) < 1;

/** Whether the request may go on until its connection is cut or its handler is given up. */
export function needsForce({ handler, client }: Plan) {
  return /hang|spin/.test(handler) ||
    (handler.includes("line") && /silent|resets/.test(client)) ||
    (handler.includes("flood") && client === "never reads");
}
