#!/usr/bin/env bash
# Run the SQL tests on real PostgreSQL and MySQL servers, and on Spark if there is a Java.
# The servers come from conda-forge into SERVERS, listen on sockets alone, and are gone afterwards.
set -euo pipefail
python=$1
servers=${SERVERS:-$PWD/build/sql-servers}

if [ ! -x "$servers/bin/mysqld" ]; then
    installer=$(command -v micromamba mamba conda | head -n 1) || true
    [ -n "$installer" ] || { echo "This needs micromamba, mamba or conda." >&2; exit 1; }
    "$installer" create -q -y -p "$servers" --override-channels -c conda-forge \
        postgresql mysql-server mysql-client
fi
"$python" -m pip install --quiet "psycopg[binary]" pymysql
engines="postgres mysql"
if command -v java > /dev/null && "$python" -m pip install --quiet pyspark; then
    engines="$engines spark"
fi

bin=$servers/bin
folder=$(mktemp -d)
# PostgreSQL will not run as root.
as_user=()
if [ "$(id -u)" = 0 ]; then
    chown nobody "$folder"
    as_user=(runuser -u nobody --)
fi
mysql=(--no-defaults --socket="$folder/mysql.sock" --user=root)
stop() {
    "${as_user[@]}" "$bin/pg_ctl" -s -D "$folder/postgres" -m immediate stop || true
    "$bin/mysqladmin" "${mysql[@]}" shutdown || true
    wait
    rm -rf "$folder"
}
trap stop EXIT

(
    cd "$folder"
    "${as_user[@]}" "$bin/initdb" -D postgres -U test -A trust -E UTF8 --no-locale -N > /dev/null
    "${as_user[@]}" "$bin/pg_ctl" -s -w -D "$folder/postgres" -l postgres.log \
        -o "-k $folder -c listen_addresses= -c fsync=off" start
)
mysqld=("$bin/mysqld" --no-defaults --datadir="$folder/mysql" --user="$(id -un)")
"${mysqld[@]}" --initialize-insecure --log-error="$folder/mysql.log"
"${mysqld[@]}" --socket="$folder/mysql.sock" --skip-networking --mysqlx=OFF --skip-log-bin \
    --log-error="$folder/mysql.log" &
"$bin/mysqladmin" "${mysql[@]}" --wait=30 --silent create test
"$bin/mysql_tzinfo_to_sql" "$servers/share/zoneinfo" 2> /dev/null | "$bin/mysql" "${mysql[@]}" mysql

echo "Testing SQLite, DuckDB and: $engines"
SQL_SOCKETS=$folder SQL_ENGINES=$engines PYSPARK_PYTHON=$python SPARK_LOCAL_IP=127.0.0.1 \
    "$python" -m pytest tests/sql "${@:2}"
