# Who holds the example numbers. IRIS finds every number in the zones without
# this file; it adds what DNS cannot say. See docs/registration-data.md.

service:
  operatorName: Example Registry
  eMail: noc@example.net
  seeAlso: AUP

local:
  AUP: {legal: No bulk use.}

contacts:
  # Anonymous clients see only what is listed under `public`.
  - contactHandle: holder
    commonName: Example Holder
    organization: Example GmbH
    eMail: office@example.org
    phone: +43 1 23456
    postalAddress: {city: Wien, country: AT}
    public: [organization, country]
    private: [phone]
  - contactHandle: noc
    commonName: Network Operations
    type: role
    eMail: noc@example.net
    public: [commonName, type, eMail]

registrationAuthorities:
  - {handle: registrar, organizationName: Example Registrar, registrar: true}

communicationServiceProviders:
  - {handle: carrier, organizationName: Example Carrier, voice: true, technicalContact: noc}

hosts:
  - {hostName: ns.example.org, ipV4Address: 192.0.2.53, hostContact: holder}

enums:
  - e164Number: +43 1 23456
    enumHandle: e1
    registrant: holder
    technicalContact: noc
    registrar: registrar
    status:
      - transfer: {actor: registrar, disposition: prohibited}
    initialDelegationDateTime: 2024-01-01
    expirationDateTime: 2030-01-01

  # The same number in the carrier tree.
  - e164Number: +43 1 23456
    branch: carrier
    enumHandle: e2
    voiceCSP: carrier

  # Delegated to the holder's name server.
  - e164Number: +43 1 98765
    enumHandle: e3
    registrant: holder

  # In no zone, so it is inactive.
  - e164Number: +43 1 55555
    enumHandle: e4
    status: reserved
