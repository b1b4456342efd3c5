; The top of every example zone.
@  3600  SOA  ns1.example.net. hostmaster.example.net. 1 7200 900 1209600 300
@  3600  NS   ns1.example.net.
@  3600  NS   ns2.example.net.
