// The Haughton pools behind node-opcua: Basic256Sha256 only, a password, and Float tags.
// The water moves on by one sample whenever the last gate is written.
// Usage: node plc.js PORT PKI_FOLDER WORK_FOLDER PASSWORD GATE FIRST_BLOCKED_SAMPLE SEED
const { X509Certificate } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const opcua = require("node-opcua");

const [port, pki, work, password, attacked, attackStart, firstSeed] = process.argv.slice(2);
const setpoints = { G8: 0.538, G9: 0.2615, G10: 0.7114 };
const levels = { P9: 6.6, P10: 5.6 };
const readings = { ...levels };
const flows = Object.fromEntries(Object.entries(setpoints).map(([gate, head]) => [gate, head ** 1.5]));
let sample = 0;
let seed = Number(firstSeed);

function noise(deviation) {
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  return deviation * Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

function advance() {
  const before = { ...flows };
  for (const gate of Object.keys(flows)) {
    if (gate !== attacked || sample < Number(attackStart)) flows[gate] = setpoints[gate] ** 1.5;
  }
  levels.P9 += 0.0208 * (4 * flows.G8 + 6 * before.G8) - 0.614 * flows.G9 + noise(0.003);
  levels.P10 += 0.07 * (7 * flows.G9 + 3 * before.G9) - 0.156 * flows.G10 + noise(0.003);
  for (const pool of Object.keys(levels)) readings[pool] = levels[pool] + noise(0.005);
  sample += 1;
}

function addTag(namespace, name, get, set) {
  namespace.addVariable({
    organizedBy: namespace.addressSpace.rootFolder.objects,
    nodeId: `s=${name}`,
    browseName: name,
    dataType: "Float",
    minimumSamplingInterval: 100,
    value: { get: () => new opcua.Variant({ dataType: opcua.DataType.Float, value: get() }), set },
  });
}

async function main() {
  const certificates = new opcua.OPCUACertificateManager({
    rootFolder: path.join(work, "pki"),
    automaticallyAcceptUnknownCertificate: false,
  });
  await certificates.initialize();
  await certificates.trustCertificate(fs.readFileSync(path.join(pki, "client.der")));
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [opcua.SecurityPolicy.Basic256Sha256],
    serverCertificateManager: certificates,
    userCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: path.join(work, "users") }),
    allowAnonymous: false,
    userManager: { isValidUser: (name, given) => name === "scada" && given === password },
  });
  await server.initialize();
  server.engine.addressSpace.registerNamespace("urn:another-vendor");
  const namespace = server.engine.addressSpace.registerNamespace("urn:weirwatch:emulator");
  for (const pool of Object.keys(levels)) addTag(namespace, `${pool}.Level`, () => readings[pool]);
  for (const gate of Object.keys(setpoints)) {
    addTag(namespace, `${gate}.HeadSetpoint`, () => setpoints[gate], (variant) => {
      setpoints[gate] = variant.value;
      if (gate === "G10") advance();
      return opcua.StatusCodes.Good;
    });
  }
  await server.start();
  fs.writeFileSync(path.join(work, "server.pem"), new X509Certificate(server.getCertificate()).toString());
  console.log("listening");
  process.stdin.on("end", () => process.exit()).resume();
}

main();
