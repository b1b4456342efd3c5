; Where IRIS clients find the registry (S-NAPTR, RFC 3958).
@  3600  NAPTR  100 10 "s" "DCHK1:iris.lwz" "" _iris-lwz._udp.example.net.
@  3600  NAPTR  100 20 "s" "DCHK1:iris.xpc" "" _iris-xpc._tcp.example.net.
@  3600  NAPTR  100 10 "s" "EREG1:iris.lwz" "" _iris-lwz._udp.example.net.
@  3600  NAPTR  100 20 "s" "EREG1:iris.xpc" "" _iris-xpc._tcp.example.net.
