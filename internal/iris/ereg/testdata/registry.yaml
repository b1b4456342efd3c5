# Every field of every result, with markup and text that is not ASCII.
service: {operatorName: "R&D <Registry>", eMail: noc@example.net, phone: +43 1 0, language: [de-AT, en], seeAlso: AUP}
local:
  AUP: {legal: ["No <bulk> use ]]>", {text: Für niemanden, language: de, uri: "https://example.net/a?b&c#d"}]}

contacts:
  - contactHandle: Ünï<1>
    commonName: Große "Straße" <b>&amp;</b>
    language: de
    type: {organization: {description: {text: Bücherei, language: de}}}
    organization: ΟΔΟΣ 電話 😀
    legalId: [FN 1, 007]
    eMail: [Info@Bücher.example, info@example.org]
    sip: sip:+43123;npdi@Voice.example:5060;user=phone
    postalAddress: {address: "Gasse 1\nTür 2", city: Tromsø, region: Tröms, postalCode: 0150, country: NO}
    phone: +43 1 23
    fax: +43 1 24
    createdDateTime: 2020-01-01
    lastModificationDateTime: 2020-01-02T01:00:00+01:00
    lastVerificationDateTime: 2020-01-03
    translatedContact: desk
    seeAlso: AUP
    public: [commonName, language, type, organization, legalId, eMail, sip, postalAddress, phone, fax, createdDateTime,
      lastModificationDateTime, lastVerificationDateTime, translatedContact, seeAlso]
  - {contactHandle: desk, commonName: Help Desk, type: role, public: [commonName, type]}
  - {contactHandle: spare, commonName: Help Line, type: other, public: [commonName, type]}
  - contactHandle: shy
    commonName: Help Secret
    type: person
    organization: Shy Ltd
    eMail: [a@secret.example, b@secret.example]
    postalAddress: {city: Secretville, country: AT}
    phone: +43 1 99
    createdDateTime: 2020-01-01
    public: [organization, country]
    private: phone
    doNotRedistribute: [organization, eMail]

hosts:
  - hostHandle: h1
    hostName: ns.example.org
    ipV4Address: 192.0.2.1
    ipV6Address: 2001:db8::1
    hostContact: desk
    createdDateTime: 2021-01-01
    lastModificationDateTime: 2021-01-02
    lastVerificationDateTime: 2021-01-03
    seeAlso: AUP

registrationAuthorities:
  - {handle: ra, serviceInstance: ra.example, organizationName: Räte & Co, legalId: L1, registry: true, registrar: true, other: true,
     billingContact: desk, seeAlso: AUP}
validationEntities:
  - {handle: ve, serviceInstance: ve.example, organizationName: Prüfer, legalId: L2, legalContact: desk, seeAlso: AUP}
communicationServiceProviders:
  - {handle: csp, serviceInstance: csp.example, organizationName: Télécom, legalId: L3, cspId: 042,
     line: true, data: true, voice: true, signal: true, other: true, abuseContact: desk, seeAlso: AUP}
validationEvents:
  - {handle: ev, serial: [s1, s2], methodId: <call>, validationEntity: ve, registrar: ra,
     executionDateTime: 2022-01-01, expirationDateTime: 2022-01-02, seeAlso: AUP}

enums:
  - e164Number: +43 1 23
    enumHandle: e1
    nameServer: h1
    registrant: Ünï<1>
    billingContact: desk
    technicalContact: desk
    administrativeContact: desk
    legalContact: desk
    zoneContact: desk
    abuseContact: desk
    securityContact: desk
    otherContact: desk
    lastContactModificationDateTime: 2023-01-01
    lastContactModificationBy: spare
    status:
      - transfer: {actor: registrar, disposition: prohibited, scope: <all>, appliedDate: 2023-01-02, ticket: [T1, T2],
          description: [Locked, {text: Gesperrt für immer, language: de}], subStatus: {authority: ra.example, value: LOCK}}
    registrationReference: {authority: ra.example, entityClass: enum-handle, entityName: theirs}
    registry: ra
    registrar: ra
    validationEntity: ve
    signalCSP: csp
    dataCSP: csp
    lineCSP: csp
    voiceCSP: csp
    otherCSP: csp
    validationEvent: ev
    createdDateTime: 2023-01-03
    initialDelegationDateTime: 2023-01-04
    lastRenewalDateTime: 2023-01-05
    expirationDateTime: 2023-01-06
    lastDelegationModificationDateTime: 2023-01-07
    lastDelegationModificationBy: spare
    lastVerificationDateTime: 2023-01-08
    lastDatabaseUpdateDateTime: 2023-01-09
    seeAlso: AUP
  - {e164Number: +43 1 23, branch: carrier, registrant: shy, registrationReference: e1}
  - {e164Number: +43 1 234, registrant: desk, status: dispute, expirationDateTime: 2023-01-06,
     denied: [registrant, status, expirationDateTime]}
  - e164Number: +43 1 5
    status: [active, dispute, renew, addPeriod, renewPeriod, autoRenewPeriod, transferPeriod, redemptionPeriod, restore, policyCompliant,
      {policyNoncompliant: {subStatus: {authority: ra.example, value: P1}}}, reserved, create,
      {delete: {actor: registrationServiceProvider, disposition: pending}}, transfer, update, other]
  - {e164Number: +43 1 91, status: active}
  - {e164Number: +43 1 92}
  - {e164Number: +49 30}

domains:
  - {domainName: bücher.example, status: [active, dispute]}
  - {domainName: held.example.net, status: [active, reserved]}
