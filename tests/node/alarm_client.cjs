// node-opcua's stock alarm client. It prints one JSON line for each step, and goes on when told to.
const opcua = require("node-opcua");
const readline = require("node:readline");

const [url, userName, password, pki] = process.argv.slice(2);
const say = (step, value) => console.log(JSON.stringify({ step, value }));

const describe = ({ fields }) => ({
  source: fields.sourceName.value,
  name: fields.conditionName.value,
  severity: fields.severity.value,
  active: fields.activeState.id.value,
  acked: fields.ackedState.id.value,
  retain: fields.retain.value,
  user: fields.clientUserId.value,
});

async function until(holds) {
  while (!holds()) await new Promise((resume) => setTimeout(resume, 20));
}

async function main() {
  const client = opcua.OPCUAClient.create({
    securityMode: opcua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: opcua.SecurityPolicy.Basic256Sha256,
    clientCertificateManager: new opcua.OPCUACertificateManager({
      rootFolder: pki,
      automaticallyAcceptUnknownCertificate: true,
    }),
    connectionStrategy: { maxRetry: 0 },
  });
  const told = readline.createInterface({ input: process.stdin })[Symbol.asyncIterator]();
  await client.connect(url);
  const session = await client.createSession({ type: opcua.UserTokenType.UserName, userName, password });
  const list = await opcua.installAlarmMonitoring(session);
  const at = (source) => list.alarms().find(({ fields }) => fields.sourceName.value === source);

  await until(() => list.length === 2);
  say("refreshed", list.alarms().map(describe));
  const status = await at("G9").acknowledge(session, "seen in the control room");
  await until(() => describe(at("G9")).acked);
  say("acknowledged", [status.name, describe(at("G9")), (await at("G9").acknowledge(session, "")).name]);

  await told.next();
  await until(() => at("G8") && !at("G9").getRetain());
  list.purgeUnusedAlarms();
  say("changed", list.alarms().map(describe));
  await opcua.acknowledgeAllConditions(session, "all of them");
  say("done");
  await opcua.uninstallAlarmMonitoring(session);
  await session.close();
  await client.disconnect();
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
