package daemon

// InNamespace returns a command line that runs argv in a network namespace of its own,
// with only loopback, and with the file resolvConf in place of /etc/resolv.conf.
func InNamespace(resolvConf string, argv ...string) []string {
	ip, err := LookPath("ip")
	if err != nil {
		ip = "ip" // The shell then says that it is missing.
	}
	const script = `"$0" link set lo up && mount --bind "$1" /etc/resolv.conf && shift && exec "$@"`
	enter := []string{"unshare", "--user", "--map-root-user", "--net", "--mount", "sh", "-c", script, ip, resolvConf}
	return append(enter, argv...)
}
