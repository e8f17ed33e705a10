export const sha256 = (text: string): string => Bun.SHA256.hash(text, "hex");

/** Whether `secret` has the SHA-256 `hash` (hex), in constant time. */
export function matchesHash(secret: string, hash: string): boolean {
  const [given, known] = [Buffer.from(sha256(secret)), Buffer.from(hash)];
  return given.length === known.length && crypto.timingSafeEqual(given, known);
}

export function bearerToken(request: Request): string | undefined {
  return /^Bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
}
